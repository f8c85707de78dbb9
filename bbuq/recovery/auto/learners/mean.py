"""The runs' mean, which wins where the output is noise."""

from bbuq.recovery.auto.learner import Fit, Learner, Training


class Mean(Learner):
    label, polynomial = "the mean alone", True

    def fit(self, training: Training) -> Fit:
        return Fit(training.mean())
