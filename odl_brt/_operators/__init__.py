"""The ODL operators, and the bridges to other libraries."""
