# The paper's ATST-F on all 447 classes of AudioSet Strong. asfull-beats says where each value comes from.
extends: asfull-beats
encoder: atst_f
start_from: audioset-atst-f-weak
