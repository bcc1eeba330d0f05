from natflow.datasets._forrest import fetch_forrest as fetch_forrest
