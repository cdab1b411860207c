"""Train, guard, calibrate and evaluate."""

from gbcomponents.training.calibration import calibrate_model
from gbcomponents.training.classifiers import check_params, make_classifier
from gbcomponents.training.evaluation import Evaluation, evaluate_models
from gbcomponents.training.fitting import train_model
from gbcomponents.training.guard import Guard, choose_rows
