#pragma once

#include <cstdint>

#include <absl/container/flat_hash_map.h>

#include "nearfs/model/protocol.h"

namespace nearfs::origin {

// The requests of one connection that the origin still has in hand.
class Unanswered {
 public:
  // False if that request is here already.
  bool Add(RequestId request, uint64_t bytes) {
    const bool added = sizes_.try_emplace(request, bytes).second;
    if (added) bytes_ += bytes;
    return added;
  }

  void Remove(RequestId request) {
    if (const auto removed = sizes_.extract(request)) bytes_ -= removed.mapped();
  }

  uint64_t count() const { return sizes_.size(); }
  uint64_t bytes() const { return bytes_; }

 private:
  absl::flat_hash_map<RequestId, uint64_t> sizes_;
  uint64_t bytes_ = 0;
};

}  // namespace nearfs::origin
