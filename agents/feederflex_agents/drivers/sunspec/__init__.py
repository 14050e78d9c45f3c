"""SunSpec devices over Modbus TCP. All but `settings` need the extra `sunspec`."""
