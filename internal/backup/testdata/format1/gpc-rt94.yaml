# What the GPC R/T94 "io" stores. Edit it as you like: an item that you
# remove is left alone on the device. To see what a restore would change:
#   panel2mqtt restore io FILE --dry-run
format: 1
type: gpc-rt94
items:
  message0: "LINE 7"
  message1: 'A\x00\xFF'
  message2: ""
