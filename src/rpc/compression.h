#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <google/protobuf/message_lite.h>

#include "nearfs/base/mutex.h"

namespace nearfs::rpc {

// Compresses one stream's messages with zstd, while that pays. Thread-safe.
class Compressor {
 public:
  // Nothing if the message, of so many bytes, should go as it is.
  std::optional<std::string> Pack(const google::protobuf::MessageLite& message, uint64_t bytes);

 private:
  Mutex mutex_;
  // After each failure to shrink one, twice as many go untried.
  uint32_t pause_ ABSL_GUARDED_BY(mutex_) = 0;
  uint32_t to_skip_ ABSL_GUARDED_BY(mutex_) = 0;
};

// False unless these are the packed bytes of a message of at most kMaxMessageBytes.
bool Unpack(std::string_view packed, google::protobuf::MessageLite& message);

}  // namespace nearfs::rpc
