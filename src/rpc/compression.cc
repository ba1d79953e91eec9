#include "rpc/compression.h"

#include <zstd.h>

#include <algorithm>
#include <memory>

#include "nearfs/model/link.h"

namespace nearfs::rpc {
namespace {

constexpr uint64_t kLeastPackedBytes = 512;
constexpr uint32_t kMostSkipped = 32;
// Several times as fast as a gigabit link, on one core.
constexpr int kZstdLevel = 1;

}  // namespace

std::optional<std::string> Compressor::Pack(const google::protobuf::MessageLite& message,
                                            uint64_t bytes) {
  if (bytes < kLeastPackedBytes) return std::nullopt;
  const MutexLock lock(mutex_);
  if (to_skip_ > 0) {
    --to_skip_;
    return std::nullopt;
  }
  thread_local const std::unique_ptr<ZSTD_CCtx, size_t (*)(ZSTD_CCtx*)> kContext(ZSTD_createCCtx(),
                                                                                 ZSTD_freeCCtx);
  const std::string plain = message.SerializeAsString();
  // What does not fit here is not worth the other end's time.
  std::string packed(plain.size() / 8 * 7, '\0');
  const size_t size = ZSTD_compressCCtx(kContext.get(), packed.data(), packed.size(), plain.data(),
                                        plain.size(), kZstdLevel);
  if (ZSTD_isError(size) != 0) {
    to_skip_ = pause_;
    pause_ = std::clamp<uint32_t>(2 * pause_, 1, kMostSkipped);
    return std::nullopt;
  }
  pause_ = 0;
  packed.resize(size);
  return packed;
}

bool Unpack(std::string_view packed, google::protobuf::MessageLite& message) {
  thread_local const std::unique_ptr<ZSTD_DCtx, size_t (*)(ZSTD_DCtx*)> kContext(ZSTD_createDCtx(),
                                                                                 ZSTD_freeDCtx);
  // The codes for a bad frame and for an unknown size are above any limit.
  const uint64_t size = ZSTD_getFrameContentSize(packed.data(), packed.size());
  if (size > kMaxMessageBytes) return false;
  const auto plain = std::make_unique_for_overwrite<char[]>(size);
  return ZSTD_decompressDCtx(kContext.get(), plain.get(), size, packed.data(), packed.size()) ==
             size &&
         message.ParseFromArray(plain.get(), static_cast<int>(size));
}

}  // namespace nearfs::rpc
