from tests.support.command import modewatch


def test_operators_are_kept_where_the_configuration_says(tmp_path):
    (tmp_path / "grid.toml").write_text('[http]\noperators_file = "people.toml"\n[storage]\nfolder = "data"')
    (tmp_path / "password").write_text("long enough\n")
    config = "--config", tmp_path / "grid.toml"
    for name in ("desk 1", "desk 2"):
        assert (
            "people.toml"
            in modewatch("operator", "add", name, *config, "--password-file", tmp_path / "password").out
        )
    assert modewatch("operator", "remove", "desk 1", *config).status == 0
    assert modewatch("operator", "list", *config).out == "desk 2\n"
    assert "no operator 'desk 1'" in modewatch("operator", "remove", "desk 1", *config).err
    assert "--password-file" in modewatch("operator", "add", "desk 3", *config).err
    trail = [line.split()[2:5] for line in modewatch("audit", *config).out.splitlines()]
    assert trail == [
        ["operator_added", "desk", "1"],
        ["operator_added", "desk", "2"],
        ["operator_removed", "desk", "1"],
    ]
