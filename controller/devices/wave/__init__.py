"""Wave energy converters."""
