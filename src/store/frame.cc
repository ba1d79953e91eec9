#include "store/frame.h"

#include <bit>
#include <cstring>

#include "nearfs/base/checksum.h"
#include "nearfs/base/range.h"
#include "store/records.h"

namespace nearfs::store {
namespace {

struct Header {
  uint64_t checksum;  // Of the rest of the header, and the payload.
  uint64_t position;
  uint64_t committed;
  uint32_t payload_bytes;
  uint32_t version;
};
static_assert(sizeof(Header) == 32 && std::endian::native == std::endian::little);

uint64_t ChecksumOf(std::string_view frame, uint64_t payload_bytes, uint64_t salt) {
  return Checksum(frame.substr(0, sizeof(Header) + payload_bytes).substr(sizeof(uint64_t)), salt);
}

}  // namespace

uint64_t Frame::size() const { return RoundUp(sizeof(Header) + payload.size(), kFrameAlignment); }

std::string Frame::Encode(uint64_t salt) const {
  Header header{.position = position,
                .committed = committed,
                .payload_bytes = static_cast<uint32_t>(payload.size()),
                .version = kFormatVersion};
  std::string bytes(size(), '\0');
  std::memcpy(bytes.data(), &header, sizeof(header));
  payload.copy(&bytes[sizeof(header)], payload.size());
  header.checksum = ChecksumOf(bytes, payload.size(), salt);
  std::memcpy(bytes.data(), &header.checksum, sizeof(header.checksum));
  return bytes;
}

std::optional<Frame> Frame::Decode(std::string_view bytes, uint64_t position, uint64_t salt) {
  Header header{};
  if (bytes.size() < sizeof(header)) return std::nullopt;
  std::memcpy(&header, bytes.data(), sizeof(header));
  if (header.position != position || header.version != kFormatVersion ||
      header.payload_bytes > bytes.size() - sizeof(header) ||
      header.checksum != ChecksumOf(bytes, header.payload_bytes, salt)) {
    return std::nullopt;
  }
  return Frame{.position = position,
               .committed = header.committed,
               .payload = bytes.substr(sizeof(header), header.payload_bytes)};
}

}  // namespace nearfs::store
