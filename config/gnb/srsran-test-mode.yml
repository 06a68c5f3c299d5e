# Given after srsran.yml, this makes the gNB schedule a connected UE at full load in both directions.

test_mode:
  test_ue:
    rnti: 0x44
    pdsch_active: true
    pusch_active: true
    cqi: 15
    ri: 1
