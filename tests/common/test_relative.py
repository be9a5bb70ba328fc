import ntpath
from pathlib import PureWindowsPath
from types import SimpleNamespace

import pytest

from netgame.common import files as relative


@pytest.mark.parametrize(("folder", "expected"), [(r"C:\work", "../data/n.csv"), (r"D:\work", "C:/data/n.csv")])
def test_a_path_is_relative_unless_it_is_on_another_drive(monkeypatch, folder, expected):
    monkeypatch.setattr(relative, "os", SimpleNamespace(path=ntpath))
    assert relative.relative_path(PureWindowsPath(r"C:\data\n.csv"), PureWindowsPath(folder)) == expected
