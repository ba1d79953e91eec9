#include "rpc/crypto.h"

#include <array>
#include <memory>

#include <absl/strings/escaping.h>
#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/pem.h>
#include <openssl/rand.h>
#include <openssl/sha.h>
#include <openssl/x509v3.h>

#include "nearfs/base/check.h"

namespace nearfs::rpc {
namespace {

constexpr std::string_view kCurve = "prime256v1";
// Also of the origin's own certificate, whose key ends with its process.
constexpr int kAuthorityDays = 30 * 365;

template <typename T, auto kFree>
using Owned = std::unique_ptr<T, decltype([](T* object) { kFree(object); })>;
using Bio = Owned<BIO, BIO_free>;
using Certificate = Owned<X509, X509_free>;
using KeyPair = Owned<EVP_PKEY, EVP_PKEY_free>;

unsigned char* Bytes(std::string& text) { return reinterpret_cast<unsigned char*>(text.data()); }
const unsigned char* Bytes(std::string_view text) {
  return reinterpret_cast<const unsigned char*>(text.data());
}

// Null if `read` finds nothing. A failure must not stay in this thread's error queue, where gRPC
// would take it for its own.
template <typename Object>
Object FromPem(std::string_view pem, auto read) {
  const Bio in(BIO_new_mem_buf(pem.data(), static_cast<int>(pem.size())));
  pem_password_cb* const no_password = [](char*, int, int, void*) { return -1; };
  Object object(in ? read(in.get(), nullptr, no_password, nullptr) : nullptr);
  ERR_clear_error();
  return object;
}

std::string ToPem(auto write) {
  const Bio out(BIO_new(BIO_s_mem()));
  NEARFS_CHECK(out && write(out.get()) == 1);
  char* text = nullptr;
  const long length = BIO_get_mem_data(out.get(), &text);
  return {text, static_cast<size_t>(length)};
}

std::optional<std::string> Compress(const EVP_PKEY* key) {
  // A tag, x and y. The short form keeps x, and puts the parity of y in the tag.
  std::string point(1 + (2 * (kPublicKeyBytes - 1)), '\0');
  size_t length = 0;
  const bool got =
      key != nullptr && EVP_PKEY_get_octet_string_param(key, OSSL_PKEY_PARAM_ENCODED_PUBLIC_KEY,
                                                        Bytes(point), point.size(), &length) == 1;
  ERR_clear_error();
  if (!got || length != point.size()) return std::nullopt;
  point[0] = static_cast<char>(POINT_CONVERSION_COMPRESSED | (point.back() & 1));
  return point.substr(0, kPublicKeyBytes);
}

// Null unless the point is on the curve.
KeyPair Expand(std::string_view public_key) {
  if (public_key.size() != kPublicKeyBytes) return nullptr;
  std::string curve(kCurve);
  std::string point(public_key);
  std::string form(OSSL_PKEY_EC_POINT_CONVERSION_FORMAT_UNCOMPRESSED);
  std::array parameters = {
      OSSL_PARAM_construct_utf8_string(OSSL_PKEY_PARAM_GROUP_NAME, curve.data(), 0),
      OSSL_PARAM_construct_octet_string(OSSL_PKEY_PARAM_PUB_KEY, point.data(), point.size()),
      OSSL_PARAM_construct_utf8_string(OSSL_PKEY_PARAM_EC_POINT_CONVERSION_FORMAT, form.data(), 0),
      OSSL_PARAM_construct_end()};
  const Owned<EVP_PKEY_CTX, EVP_PKEY_CTX_free> context(
      EVP_PKEY_CTX_new_from_name(nullptr, "EC", nullptr));
  NEARFS_CHECK(context && EVP_PKEY_fromdata_init(context.get()) == 1);
  EVP_PKEY* key = nullptr;
  EVP_PKEY_fromdata(context.get(), &key, EVP_PKEY_PUBLIC_KEY, parameters.data());
  ERR_clear_error();
  return KeyPair(key);
}

void SetName(X509_NAME* field, std::string_view name) {
  NEARFS_CHECK(X509_NAME_add_entry_by_NID(field, NID_commonName, MBSTRING_UTF8, Bytes(name),
                                          static_cast<int>(name.size()), -1, 0) == 1);
}

void Extend(X509* certificate, int kind, const std::string& value) {
  const Owned<X509_EXTENSION, X509_EXTENSION_free> extension(
      X509V3_EXT_conf_nid(nullptr, nullptr, kind, value.c_str()));
  NEARFS_CHECK(extension && X509_add_ext(certificate, extension.get(), -1) == 1);
}

void Restrict(X509* certificate, Role role, std::string_view name) {
  if (role == Role::kAuthority) {
    Extend(certificate, NID_basic_constraints, "critical,CA:TRUE,pathlen:0");
    Extend(certificate, NID_key_usage, "critical,keyCertSign");
    return;
  }
  Extend(certificate, NID_basic_constraints, "critical,CA:FALSE");
  Extend(certificate, NID_key_usage, "critical,digitalSignature");
  Extend(certificate, NID_ext_key_usage, role == Role::kOrigin ? "serverAuth" : "clientAuth");
  if (role == Role::kOrigin) Extend(certificate, NID_subject_alt_name, "DNS:" + std::string(name));
}

}  // namespace

std::string RandomBytes(size_t count) {
  std::string bytes(count, '\0');
  NEARFS_CHECK(RAND_bytes(Bytes(bytes), static_cast<int>(count)) == 1);
  return bytes;
}

std::string Sha256(std::string_view bytes) {
  std::string digest(SHA256_DIGEST_LENGTH, '\0');
  NEARFS_CHECK(SHA256(Bytes(bytes), bytes.size(), Bytes(digest)) != nullptr);
  return digest;
}

std::string NewPrivateKey() {
  const KeyPair key(EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", kCurve.data()));
  NEARFS_CHECK(key != nullptr);
  return ToPem([&](BIO* out) {
    return PEM_write_bio_PrivateKey(out, key.get(), nullptr, nullptr, 0, nullptr, nullptr);
  });
}

bool IsPublicKey(std::string_view bytes) { return Expand(bytes) != nullptr; }

std::optional<std::string> PublicHalfOf(std::string_view private_key) {
  return Compress(FromPem<KeyPair>(private_key, PEM_read_bio_PrivateKey).get());
}

std::optional<std::string> PublicKeyIn(std::string_view certificate) {
  const auto parsed = FromPem<Certificate>(certificate, PEM_read_bio_X509);
  return Compress(parsed ? X509_get0_pubkey(parsed.get()) : nullptr);
}

int DaysLeftOf(std::string_view certificate) {
  const auto parsed = FromPem<Certificate>(certificate, PEM_read_bio_X509);
  int days = 0;
  int seconds = 0;
  const bool known =
      parsed && ASN1_TIME_diff(&days, &seconds, nullptr, X509_get0_notAfter(parsed.get())) == 1;
  ERR_clear_error();
  return known && seconds >= 0 ? days : -1;
}

std::string AuthorityName(std::string_view public_key) {
  return "nearfs " + absl::BytesToHexString(Sha256(public_key).substr(0, 8));
}

std::string Certify(Role role, std::string_view name, std::string_view public_key,
                    std::string_view signing_key) {
  const KeyPair subject = Expand(public_key);
  const auto signer = FromPem<KeyPair>(signing_key, PEM_read_bio_PrivateKey);
  const Certificate owner(X509_new());
  X509* const certificate = owner.get();
  NEARFS_CHECK(subject && signer && owner);

  uint64_t serial = 0;
  for (const char byte : RandomBytes(sizeof serial)) serial = serial << 8 | uint8_t(byte);
  const int days = role == Role::kPeer ? kPeerDays : kAuthorityDays;
  NEARFS_CHECK(X509_set_version(certificate, X509_VERSION_3) == 1);
  NEARFS_CHECK(ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), serial | 1) == 1);
  // Valid since the epoch, so that a site whose clock is behind can still connect.
  NEARFS_CHECK(ASN1_TIME_set(X509_getm_notBefore(certificate), 0) != nullptr);
  NEARFS_CHECK(X509_time_adj_ex(X509_getm_notAfter(certificate), days, 0, nullptr) != nullptr);
  NEARFS_CHECK(X509_set_pubkey(certificate, subject.get()) == 1);
  SetName(X509_get_subject_name(certificate), name);
  SetName(X509_get_issuer_name(certificate),
          role == Role::kAuthority ? name : AuthorityName(Compress(signer.get()).value()));
  Restrict(certificate, role, name);
  NEARFS_CHECK(X509_sign(certificate, signer.get(), EVP_sha256()) > 0);
  return ToPem([&](BIO* out) { return PEM_write_bio_X509(out, certificate); });
}

}  // namespace nearfs::rpc
