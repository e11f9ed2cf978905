"""The gateway's settings, meter presets, systemd units and installer. Standard library only."""
