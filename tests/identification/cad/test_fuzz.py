import numpy as np
import pytest

from geomquad.errors import InputError
from identification import read_cad
from tests.identification.cad.mutation import damaged
from tests.identification.cad.test_models import chain, mjcf, sdf, urdf
from tests.identification.cad.test_reports import SAME_VEHICLE

SAMPLES = SAME_VEHICLE | {write.__name__: write(chain(0)[0]) for write in (urdf, sdf, mjcf)}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAMPLES)
def test_a_damaged_file_gives_a_tensor_or_our_error(tmp_path, form):
    path = tmp_path / "damaged"
    for text in damaged(SAMPLES[form], 100):
        path.write_text(text, encoding="utf-8")
        try:
            cad = read_cad(path)
        except InputError as error:
            assert str(path) in str(error)
        else:
            assert np.isfinite(cad.inertia).all()
            assert not cad.mass <= 0
