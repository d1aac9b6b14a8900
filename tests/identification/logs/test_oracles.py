"""Our decoders give what pyulog, pymavlink and betaflight-chirp-core give, on real and on random logs."""

import random
import re
import struct

import numpy as np
import pytest
from betaflight_chirp_core.decoder import FlightLogParser
from pymavlink import DFReader
from pyulog import ULog

from identification.logs import betaflight, blackbox, dataflash, records, ulog
from tests.identification.logs import write_px4
from tests.identification.logs.flights import waves
from tests.identification.logs.write_betaflight import varint
from tests.identification.logs.write_px4 import message


def check_ulog(path):
    theirs = ULog(str(path))
    ours = ulog.read(path, {topic.name for topic in theirs.data_list})
    assert ours.parameters == {k: v for k, v in theirs.initial_parameters.items() if np.isfinite(v)}
    assert ours.changed == {name: value for _, name, value in theirs.changed_parameters}
    assert ours.info.get("ver_sw_release") == theirs.msg_info_dict.get("ver_sw_release")
    assert not any("damaged" in warning for warning in ours.warnings)
    topics = [topic for instances in ours.topics.values() for topic in instances]
    for topic, wanted in zip(topics, theirs.data_list, strict=True):
        assert list(topic) == [key for key in wanted.data if "_padding" not in key]
        for key, values in topic.items():
            assert (values.dtype, values.tobytes()) == (wanted.data[key].dtype, wanted.data[key].tobytes())


def check_dataflash(path):
    reader, rows = DFReader.DFReader_binary(str(path)), {}
    while (row := reader.recv_msg()) is not None:
        rows.setdefault(row.get_type(), []).append(row)
    reader.close()
    del rows["FMT"]
    ours = dataflash.read_binary(path, {name: found[0].fmt.columns for name, found in rows.items()})
    assert (ours.messages.keys(), ours.warnings) == (rows.keys(), [])
    for name, columns in ours.messages.items():
        for label, values in columns.items():
            if values.dtype != object:
                wanted = [float(getattr(row, label)) for row in rows[name]]
                np.testing.assert_allclose(values.astype(float), wanted, rtol=1e-12, err_msg=name + label)


def check_blackbox(path):
    data = path.read_bytes()
    starts = [match.start() for match in re.finditer(b"H Product", data)]
    for start, end in zip(starts, [*starts[1:], len(data)], strict=True):
        theirs = FlightLogParser(data, start, end)
        theirs.parse_header()
        theirs.parse_data()
        if len(theirs.main_frames) > 1:
            ours, frames = blackbox.decode(path, data, start, end), np.array(theirs.main_frames)
            assert ours.fields.keys() == set(betaflight.FIELDS) & set(ours.names)
            for name, values in ours.fields.items():
                wanted = frames[:, ours.names.index(name)].astype(values.dtype)
                np.testing.assert_array_equal(values, wanted, err_msg=name)


@pytest.mark.parametrize(
    ("check", "name"),
    [
        (check_ulog, "px4/v1.11.ulg"),
        (check_ulog, "px4/v1.15_rpm.ulg"),
        pytest.param(check_dataflash, "ardupilot/v3.4.bin", marks=pytest.mark.slow),
        (check_blackbox, "betaflight/v4.2_two_logs.bbl"),
    ],
)
def test_real_logs(data, check, name):
    check(data / name)


@pytest.mark.parametrize("seed", range(10))
def test_random_ulogs_with_nested_formats_and_padding(seed, tmp_path):
    rng, parts = random.Random(seed), [write_px4.ulog([], {"A": 1, "B": 0.5})]
    sizes = {"int8_t": 1, "bool": 1, "char": 1, "uint16_t": 2, "int32_t": 4, "float": 4, "double": 8}
    for name in "abc":
        fields = [(rng.choice(list(sizes)), rng.randrange(4)) for _ in range(4)]
        text = "".join(f"{kind}{f'[{n}]' * bool(n)} f{i};" for i, (kind, n) in enumerate(fields))
        parts.append(message("F", f"{name}:uint64_t timestamp;{text}uint8_t[3] _padding0;".encode()))
        sizes[name] = 8 + sum(sizes[kind] * max(n, 1) for kind, n in fields) + 3
    topics = [(name, instance) for name in "abc" for instance in (1, 0)]
    parts += [message("A", struct.pack("<BH", i, n) + name.encode()) for n, (name, i) in enumerate(topics)]
    for number in rng.choices(range(len(topics)), k=100):
        parts.append(message("D", struct.pack("<H", number) + rng.randbytes(sizes[topics[number][0]] - 3)))
        parts.append(rng.choice([b"", message("L", b"6" + bytes(8) + b"text"), message("X", b"new kind")]))
    parts.append(write_px4.keyed("P", "float B", struct.pack("<f", 2)))
    (tmp_path / "log").write_bytes(b"".join(parts))
    check_ulog(tmp_path / "log")


def test_every_dataflash_type_has_the_size_and_scale_of_pymavlink():
    for code, (letters, factor, _) in DFReader.FORMAT_TO_STRUCT.items():
        assert np.dtype(dataflash._TYPES[code]) == np.dtype(re.sub(r"(\d+)s", r"S\1", letters)), code
        assert dataflash._FACTORS.get(code) == factor, code


def random_blackbox(rng, version):
    """Random bytes for each frame, cut to the length that the library reads."""
    widths = {0: 1, 1: 1, 3: 1, 9: 1, 7: 3, 8: 4, 6: rng.randrange(1, 9)}
    encodings = [code for code in rng.sample(list(widths), len(widths)) for _ in range(widths[code])]
    names = ["motor[0]", *(name for name in betaflight.FIELDS[1:] if name != "motor[0]")][: len(encodings)]
    # The library's integers do not wrap, so it can average only small ones.
    between = [3 if code == 8 else rng.choice([0, 1, 2]) for code in encodings]
    key = [11] + [rng.choice([0, 4, 8, 9] + [5] * (code != 8)) for code in encodings[1:]]
    headers = {
        "Product": "Blackbox flight data recorder by Nicholas Sherlock",
        "Data version": version,
        "Field I name": ["loopIteration", "time", *names],
        "Field I predictor": [0, 0, *key],
        "Field I encoding": [1, 1, *encodings],
        "Field P predictor": [6, 1, *between],
        "Field P encoding": [9, 1, *encodings],
        "Field S name": ["flags"],
        "Field S predictor": [0],
        "Field S encoding": [1],
        "minthrottle": 1070,
        "motorOutput": [158, 2047],
        "vbatref": 1650,
    }
    lines = (f"H {k}:{','.join(map(str, v)) if isinstance(v, list) else v}\n" for k, v in headers.items())
    log = "".join(lines).encode()
    parser = FlightLogParser(log)
    parser.parse_header()
    for row in range(40):
        letter, stamp = ("P", varint(500)) if row % 8 else ("I", varint(row) + varint(500 * row))
        parser.stream = type(parser.stream)(stamp + rng.randbytes(200))
        parser._parse_frame(parser.frame_defs[letter], [0] * (2 + len(names)), None, None, 0, True)
        log += letter.encode() + parser.stream.data[: parser.stream.pos]
        log += rng.choice([b"", b"", b"S\x81\x01", b"E\x1e\x05\x01", b"E\x00\x85\x03"])
    return log + b"E\xffEnd of log\0"


@pytest.mark.parametrize("seed", range(20))
def test_random_blackbox_frames_of_every_encoding_and_predictor(seed, tmp_path):
    (tmp_path / "log").write_bytes(random_blackbox(random.Random(seed), 1 + seed % 2))
    check_blackbox(tmp_path / "log")


def test_uneven_triples_and_in_flight_adjustments_which_the_library_gets_wrong(tmp_path):
    head = (
        b"H Product:Blackbox\nH Field I name:loopIteration,time,axisP[0],axisP[1],axisP[2]\n"
        b"H Field I predictor:0,0,0,0,0\nH Field I encoding:1,1,9,9,9\n"
        b"H Field P predictor:6,1,0,0,0\nH Field P encoding:9,1,10,10,10\n"
    )
    packed = [0b01_10000_01111_1001.to_bytes(2), 0b10_01111111_1000000_0000011.to_bytes(3)]
    data = head + b"I\0\0P\1" + packed[0] + b"E\x0d\x03\x50E\x0d\x83\0\0\x80\x3fP\1" + packed[1]
    fields = blackbox.decode(tmp_path, data, 0, len(data)).fields
    assert [fields[f"axisP[{axis}]"].tolist() for axis in range(3)] == [
        [0, -16, 127],
        [0, 15, -64],
        [0, -7, 3],
    ]


@pytest.mark.parametrize("seed", range(10))
def test_a_ulog_resumes_after_damage_and_invents_no_sample(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(records, "_CHUNK_BYTES", 140_000)
    rng, path, data = (
        random.Random(seed),
        tmp_path / "log",
        write_px4.ulog(write_px4.sensor_topics(waves(9000)[["gyro", "acc"]]), {}),
    )
    path.write_bytes(data)
    [whole] = ulog.read(path, ["sensor_combined"]).topics["sensor_combined"]
    at = rng.randrange(1000, len(data) - 1000)
    path.write_bytes(data[:at] + rng.randbytes(rng.choice([0, 300])) + data[at + 100 :])
    log = ulog.read(path, ["sensor_combined"])
    [found] = log.topics["sensor_combined"]
    assert len(found["timestamp"]) >= 9000 - 5
    assert set(zip(*found.values(), strict=True)) <= set(zip(*whole.values(), strict=True))
    assert "damaged" in log.warnings[0]
