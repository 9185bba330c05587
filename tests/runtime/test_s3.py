import io

import boto3
import fsspec
import numpy as np
import pyarrow.parquet as pq
import pytest
import s3fs
from moto.server import ThreadedMotoServer

from promethee_scale import InputError, Job, RunError, rank, verify
from tests.helpers import SIX, X, job_file, ranked, save, save_raster, six_columns


@pytest.fixture(scope="module")
def s3():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
        patch.setenv("AWS_ACCESS_KEY_ID", "dummy-key")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "dummy-secret")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("NO_PROXY", "127.0.0.1")
        s3fs.S3FileSystem.clear_instance_cache()
        client = boto3.client("s3")
        client.create_bucket(Bucket="data")
        yield client
    server.stop()


def test_a_partitioned_folder_in_and_a_ranking_out(s3, tmp_path, cli):
    def upload(day, seed):
        name = f"sites/day={day}/part-0"
        s3.upload_file(save(tmp_path / name, six_columns(100, seed)), "data", name)

    upload(1, 1)
    s3.put_object(Bucket="data", Key="sites/_SUCCESS", Body=b"")
    job = Job("s3://data/sites/", SIX, "s3://data/sites/ranking.parquet", keep="day")
    for seed in (2, 3):
        upload(2, seed)
        local = ranked(Job(tmp_path / "sites", SIX, tmp_path / "local.parquet", keep="day"))
        assert ranked(job, work_dir=tmp_path / "work").equals(local)
    assert rank(job, work_dir=tmp_path / "work").up_to_date and verify(job).ok
    assert ranked(Job("s3://data/sites/day=*/", SIX, tmp_path / "glob.parquet", keep="day")).equals(local)

    result = cli("rank", job_file(tmp_path, SIX, input="s3://data/sites", output="s3://data/out.parquet"))
    published = s3.get_object(Bucket="data", Key="out.parquet")["Body"].read()
    assert pq.read_table(io.BytesIO(published)).num_rows == 200
    assert b"dummy" not in published and "dummy" not in result.out + result.err


def test_text_and_rasters(s3, tmp_path):
    s3.put_object(Bucket="data", Key="in.csv", Body=b"x\n1\n3\n2\n")
    s3.upload_file(save_raster(tmp_path / "x.tif", np.array([[1, 3, 2]], np.uint8)), "data", "x.tif")
    for job in (Job("s3://data/in.csv", X, "s3://data/o.csv"), Job({"x": "s3://data/x.tif"}, X, "s3://data/o.tif")):
        assert ranked(job)["col" if job.output.endswith("tif") else "row"].to_pylist() == [1, 2, 0]
        assert verify(job).ok


def test_wrong_locations(s3, tmp_path):
    with pytest.raises(InputError, match="s3://data/absent"):
        rank(Job("s3://data/absent/", X, tmp_path / "out.parquet"))
    with pytest.raises(RunError, match="Cannot write s3://absent"):
        rank(Job(save(tmp_path / "in.parquet", {"x": [1]}), X, "s3://absent/out.parquet"))


def test_credentials_in_a_url_reach_no_message(s3, tmp_path, cli):
    result = cli("rank", job_file(tmp_path, X, input="s3://key:hidden@data/in.parquet"))
    assert result.status == 2 and "hidden" not in result.err


def test_a_signed_url_is_read_and_its_signature_is_kept_nowhere(s3, tmp_path, cli):
    s3.put_object(Bucket="data", Key="signed.csv", Body=b"x\n1\n3\n")
    url = s3.generate_presigned_url("get_object", {"Bucket": "data", "Key": "signed.csv"})
    result = cli("rank", job_file(tmp_path, X, input=url), "--work-dir", tmp_path / "work")
    assert result.status == 0, result.err
    kept = b"".join(path.read_bytes() for path in tmp_path.rglob("*.*") if path.suffix != ".toml")
    assert "dummy-key" in url and b"dummy-key" not in kept + (result.out + result.err).encode()


def test_other_fsspec_urls(tmp_path):
    fsspec.filesystem("memory").pipe("/in/k=1/a.csv", b"x\n1\n2\n")
    assert ranked(Job("memory://in", X, "memory://out/o.parquet", keep="k"))["k"].to_pylist() == ["1", "1"]
