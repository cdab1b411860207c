"""The one module that talks to Great Expectations."""

import json
import warnings
from typing import Any

import great_expectations as gx
import pandas as pd
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)
from great_expectations.expectations.expectation_configuration import ExpectationConfiguration
from great_expectations.expectations.registry import list_registered_expectation_implementations

from gbcomponents.errors import InputError, did_you_mean


def run_expectations(
    frame: pd.DataFrame, expectations: list[dict[str, Any]], *, row_values: bool, parameters: dict[str, Any] | None
) -> dict[str, Any]:
    """Validate the frame in one pass, and return the result as JSON. Without `row_values` it lists no failing cell."""
    config = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    with warnings.catch_warnings(action="ignore"):
        context = gx.get_context(project_config=config, mode="ephemeral")
        asset = context.data_sources.add_pandas("gbflow").add_dataframe_asset("input")
        batch = asset.add_batch_definition_whole_dataframe("all").get_batch({"dataframe": frame})
        suite = gx.ExpectationSuite("gbflow", expectations=[_build(each) for each in expectations])
        result_format = gx.ResultFormat.BASIC if row_values else gx.ResultFormat.BOOLEAN_ONLY
        result = batch.validate(suite, result_format=result_format, expectation_parameters=parameters)
    return json.loads(json.dumps(result.to_json_dict()), parse_constant=str)  # JSON has no infinity


def _build(expectation: dict[str, Any]) -> Any:
    """Build each expectation here, because a suite drops an invalid one with no more than a log line."""
    kind, known = expectation["type"], list_registered_expectation_implementations()
    if kind not in known:
        raise InputError(f"validation.suite: there is no expectation {kind!r}.{did_you_mean(kind, known)}")
    fields = {name: expectation[name] for name in ("kwargs", "meta", "severity") if expectation.get(name)}
    try:
        return ExpectationConfiguration(type=kind, **{"kwargs": {}, **fields}).to_domain_obj()
    except (gx.exceptions.GreatExpectationsError, TypeError, ValueError) as error:
        raise InputError(f"validation.suite: {kind} is not valid: {' '.join(str(error).split())}") from error
