import pytest

from promethee_scale import Criterion, Job, JobError
from promethee_scale.model.locations import redact
from tests.helpers import X, job_file

TEXT = 'input = "größe.csv"\n[[criteria]]\ncolumn = "größe"\ndirection = "Max"\nfunction = "V-shape"\np = 2\n'


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"function": "linear", "q": 3, "p": 1}, r"q \(3\) is greater than p \(1\)"),
        ({"function": "linear", "q": 3}, "needs p"),
        ({"q": 3}, "does not take q"),
        ({"function": "gaussian", "s": 0}, "above 0"),
        ({"function": "v_shape", "p": float("inf")}, "finite"),
        ({"function": "u_shape", "q": "1"}, "finite number"),
        ({"weight": -1}, "weight"),
        ({"weight": float("nan")}, "weight"),
        ({"weight": True}, "weight"),
        ({"direction": "?"}, "not set yet"),
        ({"direction": "up"}, "cannot be 'up'"),
        ({"function": "gauss"}, "Did you mean 'gaussian'.*'usual', 'u_shape'"),
        ({"scale": ["a", "a"]}, "repeats"),
    ],
)
def test_a_wrong_criterion_is_named(fields, words):
    with pytest.raises(JobError, match=f"'price'.*{words}"):
        Criterion(**{"column": "price", "direction": "min"} | fields)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"criteria": []}, "no criteria"),
        ({"criteria": [Criterion("x", "max", 0)]}, "Every weight is 0"),
        ({"criteria": X * 1001}, "limit is 1,000"),
        ({"input": []}, "input must name"),
        ({"output": "out.ods"}, "end in .parquet"),
        ({"missing": "dropp"}, "Did you mean 'drop'"),
        ({"partial": "yes"}, "true or false"),
        ({"id": 3}, "id must be text"),
        ({"encoding": "rot13"}, "Unknown encoding"),
        ({"delimiter": "tab"}, "one character"),
        ({"header_row": -1}, "0 or more"),
    ],
)
def test_a_wrong_setting_is_named(fields, words):
    with pytest.raises(JobError, match=words):
        Job(**{"input": "in.parquet", "criteria": X} | fields)


def test_all_mistakes_come_at_once(tmp_path):
    criteria = [{"column": "a", "wieght": 2, "direction": "max"}, {"column": "b", "id": "x"}]
    with pytest.raises(JobError) as error:
        Job.load(job_file(tmp_path, criteria, ouput="x.csv", memory="1GB"))
    for words in ("5 problems", "'weight'?", "'output'?", "--memory", "'b': direction", "move it above"):
        assert words in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "windows-1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_job_files_load_as_editors_save_them(tmp_path, encoding, line_end):
    (tmp_path / "job.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    criterion = Criterion("größe", "max", function="v_shape", p=2)
    assert Job.load(tmp_path / "job.toml") == Job(tmp_path / "größe.csv", [criterion], tmp_path / "ranking.parquet")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (r'input = "C:\Users\x.csv"', "single quotes"),
        (r'input = "data\new\table.csv"', "single quotes"),
        ("input = “x.csv”", "curly"),
        ("input = x.csv", "in quotes"),
        ("q =\xa05", "no-break space"),
        ("q = 0,5", "decimal point"),
        ("format = 2", "Upgrade"),
    ],
)
def test_typing_mistakes_get_advice(tmp_path, line, words):
    (tmp_path / "job.toml").write_text(line, encoding="utf-8")
    with pytest.raises(JobError, match=words):
        Job.load(tmp_path / "job.toml")


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://key:se/cr+et@bucket/a.parquet", "s3://bucket/a.parquet"),
        ("https://host/a.csv?X-Amz-Signature=secret&b=1", "https://host/a.csv"),
        ("sftp://me:p@ss@host/a", "sftp://host/a"),
        ("s3://bucket/to@me/part-?.parquet", "s3://bucket/to@me/part-?.parquet"),
    ],
)
def test_credentials_are_cut_from_urls(url, shown):
    assert redact(f"at {url} now") == f"at {shown} now"
