from natflow.nodes.series._cleaning import clean as clean
from natflow.nodes.series._cleaning import despike as despike
from natflow.nodes.series._cleaning import join_runs as join_runs
from natflow.nodes.series._ratings import load_ratings as load_ratings
