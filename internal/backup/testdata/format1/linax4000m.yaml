# What the LINAX 4000M "oven" stores. Edit it as you like: an item that you
# remove is left alone on the device. To see what a restore would change:
#   panel2mqtt restore oven FILE --dry-run
format: 1
type: linax4000m
items:
  chart_speed1: 2.5  # 0, 2.5, 5, 10, 20, 30, 60, 120, 240, 300, 600 or 1200 mm/h
  slow_feed: true
  blue.filter: 10  # a whole number from 0 to 60 s
  blue.limit1_value: 250.1  # a number from -1000 to 9999
  blue.limit1_relay: "off"  # off, do1, do2, do3 or do4
  blue.unit: "°F"
  text3: "Oven at 300 °C"
  text1.sync_time: "06:30"
