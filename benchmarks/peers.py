"""What a competent user does without gbflow."""

import lightgbm
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score, log_loss, roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_predict, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

STOPPED = {
    "learning_rate": 0.05, "reg_lambda": 1, "subsample": 0.8, "subsample_freq": 1, "colsample_bynode": 0.7,
    "n_jobs": 1, "verbose": -1, "random_state": 0,
}  # fmt: skip


def native(*frames: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the frames as LightGBM takes them: text as the first frame's categories, and times as numbers."""
    first = frames[0]
    levels = {
        name: pd.CategoricalDtype(first[name].dropna().unique())
        for name in first.select_dtypes(["str", "object", "category"])
    }
    times = dict.fromkeys(first.select_dtypes(["datetime", "datetimetz"]), "int64")
    known = (
        frame.assign(**{name: frame[name].where(frame[name].isin(kind.categories)) for name, kind in levels.items()})
        for frame in frames
    )
    return [frame.astype(levels | times).set_axis(range(first.shape[1]), axis=1).add_prefix("x") for frame in known]


def stopped_lightgbm(X: pd.DataFrame, y: np.ndarray, X_test: pd.DataFrame) -> np.ndarray:
    """Stop on a fifth of the rows, refit on all for 1.1 times the best round, and return the test probabilities."""
    X, X_test = native(X, X_test)
    seen, held, y_seen, y_held = train_test_split(X, y, test_size=0.2, stratify=y, random_state=0)
    trial = lightgbm.LGBMClassifier(n_estimators=800, **STOPPED)
    trial.fit(seen, y_seen, eval_X=held, eval_y=y_held, callbacks=[lightgbm.early_stopping(30, verbose=False)])
    rounds = max(1, int(1.1 * trial.best_iteration_))
    return lightgbm.LGBMClassifier(n_estimators=rounds, **STOPPED).fit(X, y).predict_proba(X_test)


def default_lightgbm(X: pd.DataFrame, y: np.ndarray, X_test: pd.DataFrame) -> np.ndarray:
    X, X_test = native(X, X_test)
    return lightgbm.LGBMClassifier(n_jobs=1, verbose=-1).fit(X, y).predict_proba(X_test)


def text_columns(X: pd.DataFrame) -> list[str]:
    """Those with three words a cell or more, and with mostly different cells."""
    strings = X.select_dtypes(["str", "object"]).items()
    return [name for name, cells in strings if cells.str.count(" ").mean() >= 2 and cells.nunique() > len(cells) / 2]


def logistic(X: pd.DataFrame, y: np.ndarray, X_test: pd.DataFrame, strengths: tuple[float, ...]) -> list[np.ndarray]:
    """Return the test probabilities for each C, on scaled numbers, levels, and TF-IDF of words and characters."""
    texts, times = text_columns(X), dict.fromkeys(X.select_dtypes(["datetime", "datetimetz"]), "int64")
    X, X_test = (frame.astype(times).fillna(dict.fromkeys(texts, "")) for frame in (X, X_test))
    numbers = list(X.select_dtypes("number"))
    levels = [name for name in X if name not in (*numbers, *texts)]
    X, X_test = (frame.astype(dict.fromkeys(levels, "str")) for frame in (X, X_test))
    grams = ({"ngram_range": (1, 2)}, {"analyzer": "char_wb", "ngram_range": (2, 5)})
    columns = make_column_transformer(
        (make_pipeline(SimpleImputer(strategy="median"), StandardScaler()), numbers),
        (OneHotEncoder(handle_unknown="ignore"), levels),
        *((TfidfVectorizer(min_df=2, sublinear_tf=True, **kind), name) for name in texts for kind in grams),
    )
    seen, new = columns.fit_transform(X), columns.transform(X_test)
    return [LogisticRegression(C=each, max_iter=300).fit(seen, y).predict_proba(new) for each in strengths]


def after_skrub(X: pd.DataFrame, y: np.ndarray, X_test: pd.DataFrame) -> np.ndarray:
    from skrub import DatetimeEncoder, StringEncoder, TableVectorizer

    vectorizer = TableVectorizer(
        datetime=DatetimeEncoder(add_weekday=True, add_day_of_year=True), high_cardinality=StringEncoder(random_state=0)
    )
    return stopped_lightgbm(vectorizer.fit_transform(X), y, vectorizer.transform(X_test))


def cleanlab_view(X: pd.DataFrame, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return cleanlab's flags, and its ranking by self-confidence with the most suspect highest."""
    from cleanlab.filter import find_label_issues

    model, folds = (
        lightgbm.LGBMClassifier(reg_lambda=1, n_jobs=1, verbose=-1),
        StratifiedKFold(3, shuffle=True, random_state=0),
    )
    proba = cross_val_predict(model, native(X)[0], y, cv=folds, method="predict_proba")
    return find_label_issues(y, proba, n_jobs=1), 1 - proba[np.arange(len(y)), y]


def scores(y: np.ndarray, proba: np.ndarray) -> dict[str, float]:
    """AUC is one against the rest, averaged over the classes. Average precision is that of the rarest class."""
    rarest = np.bincount(y).argmin()
    return {
        "accuracy": (proba.argmax(axis=1) == y).mean(),
        "auc": np.mean([roc_auc_score(y == code, proba[:, code]) for code in np.unique(y)]),
        "log-loss": log_loss(y, proba),
        "precision": average_precision_score(y == rarest, proba[:, rarest]),
    }
