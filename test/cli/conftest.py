import pytest

from gnss_integrity_nodes.cli.main import main


@pytest.fixture
def command(capsys):
    """Runs the command in this process, checks its exit status, and returns what it printed."""

    def run(*words, status=0):
        capsys.readouterr()
        try:
            returned = main([str(word) for word in words])
        except SystemExit as stop:
            returned = stop.code
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed

    return run


@pytest.fixture(scope="session")
def simulated_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated drive")
    assert main(["simulate", "--scene", "open-sky", "--duration", "40", "--systems", "GE", "--out", str(folder)]) == 0
    return folder
