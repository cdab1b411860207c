"""Train, guard, calibrate and evaluate."""

from gbcomponents.training.classifiers import check_params, make_classifier
from gbcomponents.training.evaluation import Evaluation, evaluate_models
from gbcomponents.training.fitting import ModelTrainer
from gbcomponents.training.guard import Guard, choose_training_set, trainer_for
from gbcomponents.training.held_out import TestSet
from gbcomponents.training.trial import check_estimator
