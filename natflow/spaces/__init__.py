"""Where features lie: grids, meshes, masks and atlases, and series and maps in them."""
