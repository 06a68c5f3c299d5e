//! Control resource sets and search spaces.

use super::*;

sequences! {
    /// `PDCCH-ConfigCommon`.
    pub struct PdcchConfigCommon {
        "controlResourceSetZero" => coreset_zero: Option<u8>,
        "commonControlResourceSet" => coreset: Option<ControlResourceSet>,
        "searchSpaceZero" => search_space_zero: Option<u8>,
        "commonSearchSpaceList" => search_spaces: Vec<SearchSpace>,
        "searchSpaceSIB1" => sib1_search_space: Option<u8>,
        "searchSpaceOtherSystemInformation" => other_si_search_space: Option<u8>,
        "pagingSearchSpace" => paging_search_space: Option<u8>,
        "ra-SearchSpace" => ra_search_space: Option<u8>,
        "searchSpaceMCCH" => mcch_search_space: Option<u8>,
        "searchSpaceMTCH" => mtch_search_space: Option<u8>,
        /// For CORESET 0.
        "followUnifiedTCI-State" => follow_unified_tci: bool,
    }

    /// `PDCCH-Config`.
    pub struct PdcchConfig {
        "controlResourceSetToAddModList" => coresets: Vec<ControlResourceSet>,
        "searchSpacesToAddModList" => search_spaces: Vec<SearchSpace>,
    }

    /// `ControlResourceSet`.
    pub struct ControlResourceSet inline ["cce-REG-MappingType", "nonInterleaved"] {
        "controlResourceSetId" => id: u8 = 1,
        /// A bit for each six resource blocks.
        "frequencyDomainResources" => frequency_resources: Bits = Bits::of("11111111"),
        "duration" => duration: u8 = 2,
        "interleaved" => interleaved: Option<CceInterleaving>,
        "precoderGranularity" => precoder_granularity: PrecoderGranularity,
        "tci-StatesPDCCH-ToAddList" => tci_states: Vec<u8>,
        "tci-PresentInDCI" => tci_present: bool,
        "tci-PresentDCI-1-2" => tci_bits_1_2: u8,
        "pdcch-DMRS-ScramblingID" => scrambling_id: Option<u16>,
        "rb-Offset" => rb_offset: Option<u8>,
        "coresetPoolIndex" => pool: Option<u8>,
        "followUnifiedTCI-State" => follow_unified_tci: bool,
    }

    /// The `interleaved` mapping of CCEs to REGs.
    pub struct CceInterleaving {
        "reg-BundleSize" => bundle_size: u8 = 6,
        "interleaverSize" => rows: u8 = 2,
        /// If absent, the physical cell identity.
        "shiftIndex" => shift: Option<u16>,
    }

    /// `SearchSpace` with its extensions.
    pub struct SearchSpace inline ["searchSpaceType"] {
        "searchSpaceId" => id: u8 = 1,
        "controlResourceSetId" => coreset: u8,
        "monitoringSlotPeriodicityAndOffset" => periodicity: Periodicity,
        "duration" => duration: u16 = 1,
        "monitoringSymbolsWithinSlot" => symbols: Bits = Bits::of("10000000000000"),
        "nrofCandidates" => candidates: Candidates,
        "common" => common: Option<CommonFormats>,
        "ue-Specific" => ue_specific: Option<UeSpecificFormats>,
        "searchSpaceLinkingId" => linking_id: Option<u8>,
    }

    /// `nrofCandidates`.
    pub struct Candidates {
        "aggregationLevel1" => level1: u8,
        "aggregationLevel2" => level2: u8,
        "aggregationLevel4" => level4: u8,
        "aggregationLevel8" => level8: u8,
        "aggregationLevel16" => level16: u8,
    }

    /// The DCI formats of a common search space.
    pub struct CommonFormats {
        "dci-Format0-0-AndFormat1-0" => fallback: bool,
        "dci-Format4-0" => format_4_0: bool,
        "dci-Format4-1" | "dci-Format4-1-AndFormat4-2" => format_4_1: bool,
        "dci-Format4-2" | "dci-Format4-1-AndFormat4-2" => format_4_2: bool,
    }

    /// The DCI formats of a UE-specific search space.
    pub struct UeSpecificFormats {
        "dci-Formats" | "dci-FormatsExt" => formats: DciFormats,
    }
}

choices! {
    /// Over which resource blocks the DM-RS of a PDCCH lies.
    pub enum PrecoderGranularity {
        "sameAsREG-bundle" => Bundle,
        "allContiguousRBs" => AllContiguous,
    }

    /// `dci-Formats`, or `dci-FormatsExt` in its place.
    pub enum DciFormats {
        "formats0-1-And-1-1" => X1,
        "formats0-0-And-1-0" => X0,
        "formats0-2-And-1-2" => X2,
        "formats0-1-And-1-1And-0-2-And-1-2" => X1AndX2,
    }
}

impl Candidates {
    /// The numbers of candidates at levels 1, 2, 4, 8 and 16.
    pub fn by_level(&self) -> [u8; 5] {
        [self.level1, self.level2, self.level4, self.level8, self.level16]
    }
}
