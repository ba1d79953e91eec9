// What the cache reads back from its journals and its index.

#include <string>
#include <string_view>

#include "nearfs/base/check.h"
#include "store/frame.h"
#include "store/records.h"

namespace nearfs::store {
namespace {

// Whatever is accepted must survive being written and read again.
template <typename T>
void CheckRoundTrip(Result<T> (*decode)(std::string_view), std::string_view bytes) {
  const Result<T> decoded = decode(bytes);
  if (!decoded) return;
  const std::string encoded = Encode(*decoded);
  NEARFS_CHECK(Encode(decode(encoded).value()) == encoded);
}

void TryAllDecoders(std::string_view bytes) {
  CheckRoundTrip(DecodeRecord, bytes);
  CheckRoundTrip(DecodeSeal, bytes);
  CheckRoundTrip(DecodeExtent, bytes);
  CheckRoundTrip(DecodeFileHeader, bytes);
  CheckRoundTrip(DecodeCheckpoint, bytes);
  if (const Result<Extent> extent = DecodeExtent(bytes); extent && extent->range.size() > 1) {
    const Range rest{.begin = extent->range.begin + 1, .end = extent->range.end};
    NEARFS_CHECK(extent->Slice(rest).range == rest);
  }

  if (const auto frame = Frame::Decode(bytes, 0, 0))
    NEARFS_CHECK(frame->payload.size() < bytes.size());
  const std::string framed = Frame{.position = 8, .payload = bytes}.Encode(1);
  NEARFS_CHECK(Frame::Decode(framed, 8, 1).value().payload == bytes);
  NEARFS_CHECK(!Frame::Decode(framed, 8, 2));
}

}  // namespace
}  // namespace nearfs::store

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  nearfs::store::TryAllDecoders({data, size});
  return 0;
}
