#include "cache/sectors.h"

#include <algorithm>

namespace nearfs::cache {
namespace {

// Of the blocks that lie within the range. The file's last block ends where the file does.
uint64_t WholeBlockBytes(Range range, uint64_t size) {
  const uint64_t end =
      range.end >= size ? RoundUp(size, kBlockBytes) : RoundDown(range.end, kBlockBytes);
  return Range{.begin = RoundUp(range.begin, kBlockBytes), .end = end}.size();
}

// Of the blocks in the range that may have no data.
uint64_t PerhapsEmptyBytes(store::Store& store, const Node& node, Range range) {
  const uint64_t size = node.attributes.size;
  if (!LooksSparse(node.attributes) || range.begin >= size) return 0;
  uint64_t bytes = 0;
  for (const auto& found : {store.Holes(node.key, range), store.Missing(node.key, range)}) {
    if (!found) return WholeBlockBytes(range, size);
    for (const Range empty : *found) bytes += WholeBlockBytes(empty, size);
  }
  return bytes;
}

}  // namespace

bool LooksSparse(const Attributes& attributes) {
  return attributes.sectors * kSectorBytes < attributes.size;
}

uint64_t SectorsAfterFilling(store::Store& store, const Node& node, Range range) {
  const Range blocks{.begin = RoundDown(range.begin, kBlockBytes),
                     .end = RoundUp(range.end, kBlockBytes)};
  const uint64_t old_end = RoundUp(node.attributes.size, kBlockBytes);
  const uint64_t added = PerhapsEmptyBytes(store, node, blocks) +
                         blocks.Intersect({.begin = old_end, .end = blocks.end}).size();
  const uint64_t had = node.attributes.sectors;
  const uint64_t most = std::max(had, std::max(old_end, blocks.end) / kSectorBytes);
  return std::min(had + (added / kSectorBytes), most);
}

uint64_t SectorsAfterEmptying(store::Store& store, const Node& node, Range range) {
  const uint64_t size = node.attributes.size;
  if (range.begin == 0 && range.end >= size) return 0;
  const uint64_t had = node.attributes.sectors;
  const uint64_t covered = WholeBlockBytes(range, size);
  const uint64_t freed = covered - std::min(covered, PerhapsEmptyBytes(store, node, range));
  const uint64_t least = std::min(had, kBlockBytes / kSectorBytes);
  return std::max(had - std::min(had, freed / kSectorBytes), least);
}

}  // namespace nearfs::cache
