uint16_t rpm[4]; /* set by the tests */
static inline uint16_t motorsGetRPM(uint32_t motor) { return rpm[motor]; }
