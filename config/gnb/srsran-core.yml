# Puts the cell of srsran.yml in front of a core on the same host. Give it as a second -c. See docs/open5gs.md.

cu_cp:
  amf:
    no_core: false
    addr: 127.0.0.5
  security:
    # The gNB's own list starts with NEA0, which leaves the air unciphered.
    nea_pref_list: nea2,nea1,nea3,nea0

# Payloads would make the log twice as large as the traffic.
log:
  hex_max_size: 0
