"""The package's version and the version of the files that it saves."""

VERSION = "0.2.0"
FORMAT_VERSION = 2
