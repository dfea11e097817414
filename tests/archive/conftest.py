import numpy as np
import pytest

from correlator.simulate import Simulation, Wave


@pytest.fixture(scope="session")
def days(tmp_path_factory):
    """Twelve files in two folders, with a burst in two and a faint lasting wave in one; and one bad file."""
    folder = tmp_path_factory.mktemp("days")
    burst = Wave(17_500, 0.6, start_seconds=0.2, stop_seconds=0.5)
    waves = {3: [burst], 7: [burst], 9: [Wave(9_000, 0.2)]}
    for day in range(12):
        path = folder / f"craft{day // 6}" / f"{day % 6}.npy"
        path.parent.mkdir(exist_ok=True)
        np.save(path, Simulation(80_000, 12e-6, waves=waves.get(day, ()), seed=day).counts(200_000))
    np.save(folder / "=bad.npy", np.linspace(-1, 1, 1000))
    (folder / ".hidden").write_text("not counts")
    return folder
