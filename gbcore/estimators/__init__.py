"""The scikit-learn and imbalanced-learn estimators, and the arguments that they share. `gbcore` exports them."""
