"""What is known of every ADALM-Pluto without opening one."""

import re

from nodes.radios.pluto import libiio
from nodes.runtime.radios import Family

PLUTO = Family(
    name="Pluto",
    device="nodes.radios.pluto.device:Pluto",
    uri=libiio.URI,
    uri_forms=libiio.URI_FORMS,
    emulated_uri=re.compile(r"ip:127\.0\.0\.1:\d+"),
    silence=libiio.silence,
    probe=libiio.probe,
    versions=libiio.versions,
    frequency_hz=(70e6, 6e9),  # with the AD9364 setting
    sample_rate_hz=(521e3, 61.44e6),
    lowest_tx_gain_db=libiio.LOWEST_TX_GAIN_DB,
    tx_gain_step_db=0.25,
    dac_full_scale=2048,
    adc_full_scale=2048,
    max_queued_samples=1 << 24,  # what its kernel can allocate, with a margin
    doctor="testbed pluto doctor",
    oscillator_setting="xo_correction",
    same_device_advice="give each its own, on a subnet of its own (`testbed pluto config`)",
)
