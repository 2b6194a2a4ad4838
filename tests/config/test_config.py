"""A faulty config is refused with the key and the cure, and every key is in the manual."""

import re
from pathlib import Path

import pytest
from pydantic import BaseModel

from cornerclip import CornerclipError
from cornerclip.config.checking import merged
from cornerclip.config.loading import check_config, load_config
from cornerclip.config.schema import Config
from harness import ROOT, config_for

GOOD = config_for("a.root")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"analysis": {"bootstrp": 5}}, "unknown key 'bootstrp'. Did you mean 'bootstrap'"),
        ({"detecter": {}}, "Did you mean 'detector'"),
        ({"input": {"units": {"time": None}}}, "units.time is missing"),
        ({"input": {"units": {"angle": None}, "columns": {"zenith": "a", "azimuth": "b"}}}, "units.angle is missing"),
        ({"input": {"units": {"time": "sample"}}}, "sample_ns is needed"),
        ({"input": {"select": ["__import__('os') > 1"]}}, "cannot read the condition"),
        ({"input": {"threshold": 1}}, "amplitude and threshold go together"),
        ({"simulation": {}}, "exactly one of"),
        ({"analysis": {"bootstrap": 10**9}}, "over the limit of 20000"),
        ({"detector": {"segments_per_subunit": 10**6}}, "over the limit of 4096"),
        ({"analysis": {"dt_cut_ns": "15,6"}}, "decimal point"),
        ({"analysis": {"dt_cut_ns": float("nan")}}, "analysis.dt_cut_ns"),
        ({"analysis": {"signal_window_ns": [5, 1]}}, "must rise"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(CornerclipError, match=re.escape(message)):
        check_config(merged(GOOD, changes))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_configs_as_editors_save_them(tmp_path, encoding):
    text = "output: día\r\nseed: 010\r\nsimulation:\r\nanalysis: {bootstrap: 1e3, dt_cut_ns: 1.5e1}\r\n"
    (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
    config = load_config([tmp_path / "a.yaml"])
    assert config.output == "día"
    assert config.seed == 10
    assert config.analysis.bootstrap == 1000
    assert config.analysis.dt_cut_ns == 15


def test_a_key_given_twice_is_refused(here):
    Path("a.yaml").write_text("seed: 1\nsimulation:\nseed: 2\n")
    with pytest.raises(CornerclipError, match=r"a\.yaml, line 3: the key 'seed' is given twice"):
        load_config([Path("a.yaml")])


@pytest.mark.parametrize("path", sorted((ROOT / "config").rglob("*.yaml")), ids=lambda path: path.name)
def test_shipped_configs_are_valid(path):
    assert load_config([path]).output.startswith("results/")


def keys_of(model):
    for name, field in model.model_fields.items():
        yield name
        for kind in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from keys_of(kind)


def test_every_key_is_documented():
    text = "".join((ROOT / page).read_text() for page in ("config/README.md", "docs/simulation.md", "docs/density.md"))
    assert [key for key in keys_of(Config) if not re.search(rf"[`.{{]{key}[`.:]", text)] == []


def integer_keys(model, section=()):
    for name, field in model.model_fields.items():
        for kind in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from integer_keys(kind, (*section, name))
            elif int in (kind, getattr(kind, "__origin__", None)):
                yield (*section, name)


# Any seed will do. The section input has its own tests.
@pytest.mark.parametrize(
    "keys", [keys for keys in integer_keys(Config) if keys[0] not in ("seed", "input")], ids=".".join
)
def test_a_huge_integer_is_refused(keys):
    content = 10**30
    for key in reversed(keys):
        content = {key: content}
    others = {"corsika": {"files": "DAT1"}}
    layout = {"layout": "grid"} if keys[-1] == "grid_columns" else {}
    with pytest.raises(CornerclipError, match=f"{keys[-1]}|segments a module are over the limit"):
        check_config(merged({"simulation": others, "detector": layout}, content))
