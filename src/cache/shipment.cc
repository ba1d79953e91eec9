#include "cache/shipment.h"

#include <utility>

namespace nearfs::cache {

wire::Batch::Shipment ToMutations(const Node& node, std::vector<store::Shipment::Piece>& pieces,
                                  const RangeSet& reserved) {
  wire::Batch::Shipment shipment;
  shipment.set_file(Raw(node.id));
  shipment.set_grant(Raw(node.delegation.grant));
  shipment.set_content_changed(Raw(node.content_version) == Raw(node.delegation.grant));
  for (store::Shipment::Piece& piece : pieces) {
    wire::Mutation& mutation = *shipment.add_mutations();
    if (piece.data.empty()) {
      mutation.mutable_punch()->set_offset(piece.range.begin);
      mutation.mutable_punch()->set_length(piece.range.size());
    } else {
      mutation.mutable_write()->set_offset(piece.range.begin);
      mutation.mutable_write()->set_data(std::move(piece.data));
    }
  }
  for (const Range range : reserved.ranges()) {
    wire::Mutation::Allocate& allocate = *shipment.add_mutations()->mutable_allocate();
    allocate.set_offset(range.begin);
    allocate.set_length(range.size());
    allocate.set_keep_size(true);
    allocate.set_reserve(true);
  }
  const Attributes& attributes = node.attributes;
  wire::Mutation& last = *shipment.add_mutations();
  *last.mutable_time() = ToWire(attributes.ctime);
  wire::Mutation::SetAttributes& set = *last.mutable_set_attributes();
  set.set_mode(attributes.mode & kPermissionBits);
  set.set_uid(attributes.uid);
  set.set_gid(attributes.gid);
  *set.mutable_atime() = ToWire(attributes.atime);
  *set.mutable_mtime() = ToWire(attributes.mtime);
  set.set_size_limit(attributes.size);
  return shipment;
}

}  // namespace nearfs::cache
