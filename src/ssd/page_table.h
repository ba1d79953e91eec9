#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <vector>

#include "nearfs/base/ids.h"

namespace nearfs::ssd {

// An array that takes memory only where it is set, since most runs touch little of a large drive.
template <typename Key, typename Value, Value kNone>
class PageTable {
 public:
  explicit PageTable(uint64_t size) : leaves_((size / kLeafSize) + 1) {}

  Value Get(Key key) const {
    const std::unique_ptr<Leaf>& leaf = leaves_[Raw(key) / kLeafSize];
    return leaf == nullptr ? kNone : (*leaf)[Raw(key) % kLeafSize];
  }

  void Set(Key key, Value value) {
    std::unique_ptr<Leaf>& leaf = leaves_[Raw(key) / kLeafSize];
    if (leaf == nullptr) {
      leaf = std::make_unique_for_overwrite<Leaf>();
      leaf->fill(kNone);
    }
    (*leaf)[Raw(key) % kLeafSize] = value;
  }

 private:
  static constexpr uint32_t kLeafSize = 1 << 14;
  using Leaf = std::array<Value, kLeafSize>;

  std::vector<std::unique_ptr<Leaf>> leaves_;
};

}  // namespace nearfs::ssd
