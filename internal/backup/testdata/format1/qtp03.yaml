# What the QTP 03 "door" stores. Edit it as you like: an item that you
# remove is left alone on the device. To see what a restore would change:
#   panel2mqtt restore door FILE --dry-run
format: 1
type: qtp03
items:
  message0: "Open the guard"
  message1: "{erased}"
  message4: '20\xDFC'
  message96: ""
