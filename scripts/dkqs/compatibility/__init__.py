"""The forwarders that keep programs of earlier releases running. Nothing else here knows an old name."""
