"""The programs that can register images: niimath, FSL and SPM."""
