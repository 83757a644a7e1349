import pytest

from modewatch.egress.board import Board
from modewatch.model.settings.service import StorageSettings


@pytest.fixture
def board():
    board = Board(["north", "south"], "test")
    board.ready = True
    return board


@pytest.fixture
def storage(tmp_path):
    return StorageSettings(folder=tmp_path)
