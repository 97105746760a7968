"""The validated configuration."""

from agent.config.detector import Detector
from agent.config.file import Config, OutdoorConfig, Site, StatusConfig, StoreConfig, load_config, parse_config
from agent.config.meter import MeterConfig
from agent.config.mqtt import MqttConfig
from agent.config.table import ConfigError

__all__ = [
    "Config",
    "ConfigError",
    "Detector",
    "MeterConfig",
    "MqttConfig",
    "OutdoorConfig",
    "Site",
    "StatusConfig",
    "StoreConfig",
    "load_config",
    "parse_config",
]
