"""The footprint of the real agent process, with status page, store, uplink and all checks on."""
