/* A stand-in for the vendor's header. vendor.c defines the functions. It has no XT_L32AI, so that
 * the library must mix in one of its own. */
#ifndef LIBXMP_STAND_IN_XT_SYNC_H
#define LIBXMP_STAND_IN_XT_SYNC_H

#ifdef __cplusplus
extern "C" {
#endif

void sdk_wsr_scompare1(unsigned value);
unsigned sdk_s32c1i(unsigned value, unsigned* address);
void sdk_s32ri(unsigned value, unsigned* address);

#ifdef __cplusplus
}
#endif

#define XT_WSR_SCOMPARE1(value) sdk_wsr_scompare1(value)
#define XT_S32C1I(value, address, offset) ((value) = sdk_s32c1i(value, (address) + (offset) / 4))
#define XT_S32RI(value, address, offset) sdk_s32ri(value, (address) + (offset) / 4)

#endif
