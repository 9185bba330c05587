"""Rank and then verify, every night. For Airflow 3.

PROMETHEE_FOLDER holds job.toml. PROMETHEE_COMMAND is the program, which can live in a venv of its own.
"""

import os
from datetime import UTC, datetime, timedelta

from airflow.providers.standard.operators.bash import BashOperator
from airflow.sdk import DAG


def promethee(command: str, retries: int) -> BashOperator:
    return BashOperator(
        task_id=command,
        bash_command=f'exec "${{PROMETHEE_COMMAND:-promethee-scale}}" {command} job.toml --memory 2GB --work-dir work',
        cwd=os.environ.get("PROMETHEE_FOLDER", "/srv/nightly"),
        retries=retries,
        retry_delay=timedelta(minutes=10),
    )


with DAG(
    "promethee_nightly",
    schedule="30 2 * * *",
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,
):
    # A second try of rank resumes from the work folder. A mismatch needs a person.
    promethee("rank", retries=2) >> promethee("verify", retries=0)
