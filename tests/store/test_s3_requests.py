"""The requests that reach the mock S3 server."""

from collections import Counter
from urllib.parse import parse_qs, unquote

import pytest
from flaky_storage import flaky

from jtbf_dist.api import sweep
from jtbf_dist.store import s3
from jtbf_dist.store.location import Location


@pytest.fixture
def proxy(s3_uri):
    """A proxy that lists the method and the path of each request in `requests`."""
    with flaky(s3_uri) as proxy:
        proxy.requests = []
        proxy.fault = lambda request: proxy.requests.append((request.command, request.path))
        yield proxy


@pytest.mark.parametrize("folder", ["run", "Zoë's a+b=c %41/run"])
def test_a_move_takes_three_requests(proxy, folder):
    location = Location.parse(proxy.uri.replace("/run?", f"/{folder}?"))
    location.write_in_place("staging/file", b"data")
    proxy.requests.clear()
    location.move("staging/file", "part")
    staged, part = (f"/{location.path(name)}" for name in ("staging/file", "part"))
    made = [(method, unquote(path)) for method, path in proxy.requests]
    assert made == [("PUT", part), ("HEAD", staged), ("DELETE", staged)]
    assert [entry.base_name for entry in location.entries()] == ["part"]


@pytest.mark.parametrize("folder", ["", "/run"])
def test_a_sweep_and_a_drop_write_no_folder_marker(proxy, folder):
    uri = proxy.uri.replace("/run?", f"{folder}?")
    run = sweep(out=uri, schemes="zf,mrt", realizations=20, no_ray=True)
    run.drop("mrt")
    assert set(run.rows()["scheme"].to_pylist()) == {"zf"}
    assert Counter(method for method, _ in proxy.requests)["DELETE"] > 3
    assert not [path for method, path in proxy.requests if method == "PUT" and path.endswith("/")]


def test_a_server_that_refuses_the_short_way_is_asked_once_and_the_files_still_go(proxy):
    location, refusals = Location.parse(proxy.uri), [403]
    for name in "ab":
        location.write_in_place(name, b"data")
    proxy.fault = lambda _: refusals.pop() if refusals else None
    location.delete_file("a")
    assert (location._bucket_uri, location.root) in s3._FOLDERS_WITH_MARKERS
    location.delete_file("b")
    assert location.entries() == []


@pytest.mark.parametrize(
    ("region", "server"),
    [("eu-west-1", "s3.eu-west-1.amazonaws.com"), ("cn-north-1", "s3.cn-north-1.amazonaws.com.cn")],
)
def test_without_an_endpoint_a_folders_url_is_in_the_buckets_region(region, server):
    bucket, _, query = s3._uri_inside("s3://id:secret@lab?", region, "lab/a b").partition("?")
    assert bucket == "s3://id:secret@lab"
    assert parse_qs(query) == {"endpoint_override": [f"{server}/lab/a%20b"], "region": [region]}
