"""The base learners. A new one is a file here, and an entry in this list."""

from bbuq.recovery.auto.learner import Learner
from bbuq.recovery.auto.learners.greedy import GREEDY
from bbuq.recovery.auto.learners.kriging import Kriging
from bbuq.recovery.auto.learners.latent import Latent
from bbuq.recovery.auto.learners.mean import Mean
from bbuq.recovery.auto.learners.sparse_bayes import SparseBayes

LEARNERS: list[Learner] = [
    Mean(),
    GREEDY,
    SparseBayes(warped=False),
    SparseBayes(warped=True),
    Kriging(directions=0),
    Kriging(directions=1),
    Kriging(directions=2),
    Latent(),
]
