"""The data of a datacenter: records, validation, reading and writing."""
