#pragma once

#include "cache/node.h"
#include "nearfs/store/store.h"

namespace nearfs::cache {

// A copy of the node's dirty state as mutations: its pieces, and then all of its attributes. Takes
// the pieces' data.
wire::Batch::Shipment ToMutations(const Node& node, std::vector<store::Shipment::Piece>& pieces,
                                  const RangeSet& reserved = {});

}  // namespace nearfs::cache
