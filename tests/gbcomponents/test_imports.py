"""The plain stages start without the libraries of the servers."""

import subprocess
import sys

import pytest

STAGES = """
import sys
import gbcomponents as gb
from tests.gbflow.customers import customers

def loaded():
    print(*sorted({"great_expectations", "mlflow", "prefect"} & set(sys.modules)), sep=",")

data = gb.read(customers(), target="outcome", id="customer", n_jobs=1)
train, test = gb.split(data)
gb.evaluate(gb.train(gb.sample(gb.granulate(gb.audit(train))), classifier="dt"), test)
loaded()
gb.validate(data)
loaded()
"""


@pytest.mark.slow
def test_only_validate_loads_great_expectations_and_no_stage_loads_prefect_or_mlflow(request):
    found = subprocess.check_output([sys.executable, "-c", STAGES], cwd=request.config.rootpath, text=True)
    assert found.splitlines() == ["", "great_expectations"]
