import json

import pytest


def test_predict_prints_bistability(cli):
    crowd = ["--set", "aloha.count=60", "--set", "aloha.arrival=0.005", "--set", "aloha.q_retry=0.9"]
    text = cli("predict", "power-aloha", *crowd).stdout
    assert "backlog: 59.9822" in text
    assert "Bistable" in text


def test_predict_refuses_with_the_reason(cli):
    done = cli("predict", "power-aloha", "--set", "aloha.buffer=3", "--json", code=2)
    assert "buffer 3" in done.stderr


def test_optimize_gives_the_best_values_beside_the_prediction(cli):
    arguments = ["mtoa-g", "--slots", "1e7", "--vary", "bandit.reset_window", "--min-jain", "0.99"]
    found = json.loads(cli("optimize", *arguments, "--json").stdout)
    assert found["best"] == {"bandit.reset_window": 1028}
    assert found["throughput"] == pytest.approx(0.99834, abs=1e-5)


def test_optimize_prints_every_equilibrium(cli):
    light = ["--set", "aloha.scheme=same", "--set", "aloha.arrival=0.1"]
    text = cli("optimize", "power-aloha", "--vary", "aloha.q_retry", "--game", *light).stdout
    assert "aloha.q_retry=0.577" in text
    assert "q_retry 1, throughput 0" in text
