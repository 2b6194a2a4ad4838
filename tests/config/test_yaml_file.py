"""A name in a config stays as it was typed, and a file that would exhaust a YAML reader is refused in one line."""

from pathlib import Path
from types import SimpleNamespace

import pytest
from snakemake.cli import parse_config
from snakemake.settings.types import ConfigSettings

from cornerclip import CornerclipError
from cornerclip.config.loading import load_config
from cornerclip.running.configuration import config_from_host, own_config, pass_overrides_in_a_file

NAMES = ["2025-03-01", "2024_06_01", "1.10", "0x10", "1e3", "5e1234", "007", "1:30", "1:30.5", "+1", "12"]
SHORT_MESSAGE = 500


def load(text, name="a.yaml"):
    Path(name).write_text(text, encoding="utf-8")
    return load_config([Path(name)])


def workflow_with(*overrides):
    """What Snakemake makes of ``--configfile a.yaml --config OVERRIDES``."""
    settings = ConfigSettings(parse_config(overrides), configfiles=[Path("a.yaml")], config_args=list(overrides))
    return SimpleNamespace(config_settings=settings, configfiles=settings.configfiles)


def nested_aliases(first, pattern, levels=7):
    """Each level repeats the one before ten times."""
    lines = [f"a0: &a0 {first}"]
    for level in range(1, levels):
        aliases = ", ".join([f"*a{level - 1}"] * 10)
        lines.append(f"a{level}: &a{level} {pattern % aliases}")
    return "\n".join(lines)


@pytest.mark.parametrize("name", NAMES)
def test_names_in_a_file_stay_as_typed(here, name):
    config = load(f"""
        output: {name}
        input:
          files: [{name}]
          header:
            - {name}
          columns: {{channel: c, time: {name} }}
          units: {{time: ns}}
          carry: {name}
        analysis:
          split_by:
            {name}: [0, 1]
    """)
    source = config.source
    names = [config.output, *source.files, *source.header, source.columns.time, *config.analysis.split_by]
    assert names == [name] * 5


def test_numbers_are_plain_numbers_however_they_are_spelt(here):
    config = load("seed: 0x10\nsimulation:\nanalysis: {bootstrap: 1_000, dt_cut_ns: 1.50, dphi_bins: 0_10}")
    numbers = [config.seed, config.analysis.bootstrap, config.analysis.dt_cut_ns, config.analysis.dphi_bins]
    assert repr(numbers) == "[16, 1000, 1.5, 10]"


@pytest.mark.parametrize("name", [*NAMES, "true", "nan"])
def test_an_output_on_the_command_line_stays_as_typed(here, name):
    Path("a.yaml").write_text("simulation: {}")
    workflow = workflow_with(f"output={name}", "analysis={dt_cut_ns: 20}")
    assert own_config(workflow, "unused").output == name
    assert config_from_host(workflow, workflow.config_settings.overwrite_config).output == name

    pass_overrides_in_a_file(workflow.config_settings)
    on_a_node = SimpleNamespace(config_settings=ConfigSettings(configfiles=workflow.config_settings.configfiles))
    assert own_config(on_a_node, "unused").output == name


@pytest.mark.parametrize("name", ["2025-03-01", "1.10", "010"])
def test_a_name_in_a_hosts_file_stays_as_typed_beside_an_override(here, name):
    Path("a.yaml").write_text(f"theirs: [1.1, 8]\nalso: 1.100\noutput: {name}\nsimulation: {{}}")
    workflow = workflow_with("seed=2")
    config = config_from_host(workflow, workflow.config_settings.overwrite_config)
    assert (config.output, config.seed) == (name, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("output: 2025-13-45", "line 2: '2025-13-45' is no valid timestamp. If it is a name, put it in quotes"),
        ("output: 0x_", "put it in quotes"),
        ("output: !!bool maybe", "put it in quotes"),
        ("output: no", "in quotes"),
        ("simulation: {corsika: {files: [no]}}", "put it in quotes"),
        ('output: "a\\0"', "zero byte"),
        ("output: " + "[" * 1000 + "]" * 1000, "line 2: lists and mappings are nested over 50 deep"),
        ("output: " + "9" * 5000, "line 2: a number has 5000 digits"),
        ("a0: &a0 x\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(99)), "nested over 50 deep"),
        ("output: &a [*a]", "inside the value that it repeats"),
        (nested_aliases("[x, x, x, x, x, x, x, x, x, x]", "[%s]"), "aliases (*name) repeat over 1,000,000 values"),
        (nested_aliases("{x: 1}", "{<<: [%s]}"), "aliases (*name) repeat over 1,000,000 values"),
        ("output:\n " + nested_aliases("[x]", "[%s]", levels=5).replace("\n", "\n "), "should be a valid string"),
        ("output: " + "x" * 5000, "at most 4096"),
        ("detector: " + "x" * 5000, "should hold 'key: value' pairs"),
        ("? " + "x" * 5000 + "\n: 1", "unknown key"),
        ("output: *" + "x" * 5000, "undefined alias"),
        ("analysis: {split_by: {a: [" + "x, " * 999 + "]}}", "and 989 more"),
        ("output:\N{NO-BREAK SPACE}a\nsimulation: {}", "Line 2 has a no-break space"),
    ],
    ids=lambda text: ascii(text[:25]),
)
def test_a_short_refusal(here, text, message):
    with pytest.raises(CornerclipError) as refusal:
        load(f"seed: 1\n{text}\n")
    lines = str(refusal.value).splitlines()
    assert lines[0].startswith("a.yaml")
    assert message in str(refusal.value)
    assert len(lines) <= 11
    assert max(len(line) for line in lines) < SHORT_MESSAGE


def test_ordinary_aliases_work(here):
    config = load("""
        input:
          files: a.root
          units: {time: ns}
          events: {tree: events, columns: &ids {event: [run, event]}}
          columns: {<<: *ids, channel: c, time: t}
          carry: [a, b]
        analysis: {split_by: {a: &edges [0, 30], b: *edges}}
    """)
    assert config.columns.event == ["run", "event"]
    assert config.analysis.split_by == {"a": [0, 30], "b": [0, 30]}


def test_json_indented_with_tabs(here):
    assert load('{\n\t"seed": 3,\n\t"simulation": {}\n}', "a.json").seed == 3
