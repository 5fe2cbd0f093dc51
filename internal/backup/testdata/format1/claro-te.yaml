# What the CLARO-TE "press1" stores. Edit it as you like: an item that you
# remove is left alone on the device. To see what a restore would change:
#   panel2mqtt restore press1 FILE --dry-run
format: 1
type: claro-te
items:
  row0: "  Press 1"
  row1: "Lot #5: ready"
  row387: ""
  row400: 'Say "ready"'
