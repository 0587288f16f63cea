"""Change one column of Arrow's tables and records, which cannot be changed in place."""

import pyarrow as pa


def with_column(table: pa.Table, name: str, values: pa.Array) -> pa.Table:
    """Return the table with other values in a column."""
    return table.set_column(table.column_names.index(name), table.field(name), values)


def with_field(records: pa.StructArray, name: str, values: pa.Array) -> pa.StructArray:
    """Return the records with other values in a field. They are cast to the field's type."""
    fields = list(records.type)
    arrays = [
        values.cast(field.type) if field.name == name else records.field(field.name)
        for field in fields
    ]
    return pa.StructArray.from_arrays(arrays, fields=fields)
