"""The certificate as a file, and the check of a written output against it. See docs/certificate.md."""
