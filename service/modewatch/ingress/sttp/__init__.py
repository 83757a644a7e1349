"""An IEEE 2664 (STTP) publisher as a source.

The Grid Protection Alliance's library decodes in Python threads, and allocates whatever size a packet
claims. So it runs in a process of its own, where a busy or garbled publisher delays no other source.
"""
